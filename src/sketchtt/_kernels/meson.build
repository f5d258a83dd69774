checked = get_option('bounds_checks') ? 'True' : 'False'
cython_args = [
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xlanguage_level=3',
]

foreach name : ['entries', 'sorting', 'text']
  py.extension_module(name, name + '.pyx', cython_args: cython_args, install: true, subdir: 'sketchtt/_kernels')
endforeach

py.install_sources('__init__.py', subdir: 'sketchtt/_kernels')
