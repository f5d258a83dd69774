checked = get_option('bounds_checks') ? 'True' : 'False'
cython_args = [
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xlanguage_level=3',
]

cc = meson.get_compiler('c')

# Double-double arithmetic depends on each product being rounded where it is written.
foreach name : ['cell_table', 'double_double', 'entries', 'hashing', 'leverage', 'processor', 'sorting', 'text']
  py.extension_module(
    name, name + '.pyx',
    c_args: name == 'double_double' ? cc.get_supported_arguments('-ffp-contract=off') : [],
    cython_args: cython_args,
    install: true,
    subdir: 'sketchtt/_kernels',
  )
endforeach

# One module for each instruction set; dispatch.py imports only one that the processor can run.
builds = {'portable': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  avx2 = ['-mavx2', '-mfma']
  avx512 = avx2 + ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl', '-mprefer-vector-width=512']
  foreach name, flags : {'avx2': avx2, 'avx512': avx512}
    if cc.has_multi_arguments(flags)
      builds += {name: flags}
    endif
  endforeach
endif

foreach name, flags : builds
  py.extension_module(
    name, name + '.pyx',
    c_args: flags + cc.get_supported_arguments('-ffp-contract=fast', '-fcx-limited-range'),
    cython_args: cython_args,
    install: true,
    subdir: 'sketchtt/_kernels',
  )
  # Whether an operation may trap makes no difference to its result, and keeps choices from being vectorised.
  py.extension_module(
    'codec_' + name, 'codec_' + name + '.pyx',
    c_args: flags + cc.get_supported_arguments('-ffp-contract=off', '-fno-trapping-math'),
    cython_args: cython_args,
    install: true,
    subdir: 'sketchtt/_kernels',
  )
endforeach

py.install_sources('__init__.py', 'dispatch.py', subdir: 'sketchtt/_kernels')
