# Builds src/_core as fiml._core. Cython finds `fiml._core.x` by its path, so the declarations are
# first copied to this folder of the build tree.

fs = import('fs')
cc = meson.get_compiler('c')
core = meson.project_source_root() / 'src' / '_core'

modules = [
  # Evaluation
  'vector', 'workspace', 'status', 'interrupt', 'dense', 'qr', 'lagfilter', 'tape', 'pivoting',
  'sparse',
  # Functions to minimize
  'objective', 'jacobian', 'likelihood', 'information', 'distance', 'ratio', 'barrier', 'fdyn',
  'callback',
  # Optimizers and their line searches
  'minimize', 'trust', 'variable', 'newton', 'powell', 'slopes', 'davidon', 'wolfe', 'parabola',
  'ladder',
  # Least squares and 2SLS
  'regression', 'limited',
  # Solution
  'solver', 'replicate',
  # The C interface
  'c_table', 'c_filters', 'c_sparse', 'c_minimize', 'c_model', 'c_fit', 'c_likelihood',
]
declarations = [public_declarations, fs.copyfile('__init__.py')]
foreach name : modules + ['c_checks', 'line', 'problem']
  if fs.exists(core / name + '.pxd')
    declarations += fs.copyfile(core / name + '.pxd')
  endif
endforeach

# name: [source, compiler flags]
builds = {'kernels_plain': ['kernels', []]}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  builds += {
    'kernels_avx2': ['kernels', ['-mavx2', '-mfma']],
    'kernels_avx512': ['kernels', ['-mavx512f', '-mfma', '-mprefer-vector-width=512']],
  }
endif
foreach name : modules
  builds += {name: [name, []]}
endforeach

libm = cc.find_library('m', required: false)
common_flags = cc.get_supported_arguments('-fno-math-errno', '-ffp-contract=fast')
if host_machine.system() == 'windows'
  # For M_PI. Cython defines it too, but only after Python.h has included math.h.
  common_flags += '-D_USE_MATH_DEFINES'
endif
directives = 'boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False,' + \
  'auto_pickle=False,binding=False'

cython = [meson.get_compiler('cython').cmd_array(), '-3', '--fast-fail', '-X', directives]

# Cython's support for memoryviews is larger than most modules, so they share one copy.
py.extension_module(
  '_cyutility',
  custom_target(
    '_cyutility.c', output: '_cyutility.c', command: [cython, '--generate-shared=@OUTPUT@'],
  ),
  install: true,
  subdir: 'fiml/_core',
)

foreach name, build : builds
  source = custom_target(
    name + '.c',
    input: core / build[0] + '.pyx',
    output: name + '.c',
    depends: declarations,
    command: [
      cython, '--shared=fiml._core._cyutility',
      '-I', meson.project_build_root() / 'src', '--module-name', 'fiml._core.' + name,
      '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  py.extension_module(
    name,
    source,
    c_args: common_flags + build[1],
    include_directories: include_directories('../../_core', '../include'),
    dependencies: libm,
    install: true,
    subdir: 'fiml/_core',
  )
endforeach
