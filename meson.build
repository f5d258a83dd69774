project(
  'sketchtt',
  'c', 'cython',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/sketchtt/_kernels')

install_subdir(
  'src/sketchtt',
  install_dir: py.get_install_dir(),
  exclude_directories: ['_kernels'],
)

py.install_sources('src/sketchtt_xarray.py')
