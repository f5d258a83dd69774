cc = meson.get_compiler('c')

# Cython's support code is larger than most of our modules. Compiled once, it is shared by all of them.
support = custom_target(
  output: 'cython_support.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('cython_support', support, install: true, subdir: 'sketchtt/_kernels')

checked = get_option('bounds_checks') ? 'True' : 'False'
cython_args = [
  '--shared=sketchtt._kernels.cython_support',
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xlanguage_level=3',
]

# One module for each instruction set; dispatch.py imports only one that the processor can run.
builds = {'portable': []}
native = 'portable'
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  # From the narrowest to the widest.
  foreach set : [
    ['avx2', ['avx2', 'fma'], []],
    ['avx512', ['avx2', 'fma', 'avx512f', 'avx512bw', 'avx512dq', 'avx512vl'], ['-mprefer-vector-width=512']],
  ]
    flags = set[2]
    runs_here = '1'
    foreach feature : set[1]
      flags += '-m' + feature
      runs_here += f' && __builtin_cpu_supports("@feature@")'
    endforeach
    if cc.has_multi_arguments(flags)
      builds += {set[0]: flags}
      probe = f'int main(void) { return !(@runs_here@); }'
      if get_option('instruction_sets') == 'native' and cc.run(probe).returncode() == 0
        native = set[0]
      endif
    endif
  endforeach
endif

foreach name, flags : builds
  # A build that is not wanted stays a target, or Meson would delete what an earlier run compiled for it.
  is_wanted = get_option('instruction_sets') == 'all' or name == native
  foreach module, arithmetic : {
    name: ['-ffp-contract=fast', '-fcx-limited-range'],
    # Whether an operation may trap makes no difference to its result, and keeps choices from being vectorised.
    'codec_' + name: ['-ffp-contract=off', '-fno-trapping-math'],
  }
    py.extension_module(
      module, module + '.pyx',
      c_args: flags + cc.get_supported_arguments(arithmetic),
      cython_args: cython_args,
      build_by_default: is_wanted,
      install: is_wanted,
      subdir: 'sketchtt/_kernels',
    )
  endforeach
endforeach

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

py.install_sources('__init__.py', 'dispatch.py', subdir: 'sketchtt/_kernels')
