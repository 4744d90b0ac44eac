install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir(),
  exclude_files: ['meson.build', '_core/meson.build'],
  exclude_directories: run_command(
    py, '-c',
    'import pathlib; print(*(p.as_posix() for p in pathlib.Path().rglob("__pycache__")))',
    check: true,
  ).stdout().split(),
  install_tag: 'python-runtime',
)

install_subdir(
  meson.project_source_root() / 'examples',
  install_dir: py.get_install_dir() / 'fiml' / 'include',
  install_tag: 'python-runtime',
)

fs = import('fs')
cc = meson.get_compiler('c')
core = meson.project_source_root() / 'src' / '_core'
package = [fs.copyfile('capi.pxd')]

directives = 'boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False,' + \
  'auto_pickle=False,binding=False'
cython = [meson.get_compiler('cython').cmd_array(), '-3', '--fast-fail', '-X', directives]
# With --depfile, Cython tells the build which files a module includes.
translate = [
  cython, '--depfile', '--shared=fiml._core._cyutility', '-I', meson.project_build_root() / 'src',
  '@INPUT@', '-o', '@OUTPUT@',
]

c_flags = cc.get_supported_arguments('-fno-math-errno', '-ffp-contract=fast')
if host_machine.system() == 'windows'
  # For M_PI. Cython defines it too, but only after Python.h has included math.h.
  c_flags += '-D_USE_MATH_DEFINES'
endif
# Only the kernels gain from -O3, and code that only passes arguments on does not gain from -O2.
light = []
lightest = []
if get_option('optimization') == '3' and cc.get_argument_syntax() == 'gcc'
  light = cc.get_supported_arguments('-O2', '-ftree-vectorize', '-fvect-cost-model=dynamic')
  lightest = ['-O1']
endif
extension = {
  'include_directories': include_directories('../_core/kernels', 'include'),
  'dependencies': cc.find_library('m', required: false),
  'install': true,
}

subdir('_core')

py.extension_module(
  '_capi',
  custom_target(
    input: '../_capi/_capi.pyx',
    output: '_capi.c',
    depfile: '_capi.c.dep',
    depends: [
      package, declarations['base'], declarations['kernels'], declarations['linalg'],
      declarations['recursion'], declarations['determinant'], declarations['optimize'],
    ],
    command: [translate, '--module-name', 'fiml._capi'],
  ),
  c_args: [c_flags, lightest],
  subdir: 'fiml',
  kwargs: extension,
)
