# Builds each folder of src/_core as one module of fiml._core.

# Each module, with the modules whose declarations (.pxd) it reads, directly or through another.
reads = {
  'base': ['base'],
  'kernels': ['kernels'],
  'linalg': ['base', 'kernels', 'linalg'],
  'recursion': ['base', 'kernels', 'linalg', 'recursion'],
  'determinant': ['base', 'kernels', 'linalg', 'recursion', 'determinant'],
  'optimize': ['base', 'kernels', 'linalg', 'optimize'],
  'criteria': ['base', 'kernels', 'linalg', 'recursion', 'determinant', 'optimize', 'criteria'],
  'solve': ['base', 'kernels', 'linalg', 'recursion', 'determinant', 'optimize', 'criteria'],
}

# The kernels are translated once, and compiled for each instruction set under another name.
instruction_sets = {'plain': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mfma', '-mprefer-vector-width=512'],
  }
endif

# Cython finds `fiml._core.x` by its path, so the declarations are copied to this folder.
package += fs.copyfile('__init__.py')
declarations = {}
foreach name : reads.keys()
  if fs.exists(core / name / name + '.pxd')
    declarations += {name: fs.copyfile(core / name / name + '.pxd')}
  endif
endforeach

foreach name, others : reads
  needed = package
  foreach other : others
    needed += declarations[other]
  endforeach
  source = custom_target(
    input: core / name / name + '.pyx',
    output: name + '.c',
    depfile: name + '.c.dep',
    depends: needed,
    command: [translate, '--module-name', 'fiml._core.' + name],
  )
  if name == 'kernels'
    foreach set, flags : instruction_sets
      py.extension_module(
        'kernels_' + set,
        source,
        c_args: [c_flags, flags, '-DPyInit_kernels=PyInit_kernels_' + set],
        subdir: 'fiml/_core',
        kwargs: extension,
      )
    endforeach
  else
    py.extension_module(
      name, source, c_args: [c_flags, light], subdir: 'fiml/_core', kwargs: extension,
    )
  endif
endforeach

# Cython's support for memoryviews is larger than most modules, so they share one copy.
py.extension_module(
  '_cyutility',
  custom_target(output: '_cyutility.c', command: [cython, '--generate-shared=@OUTPUT@']),
  c_args: light,
  subdir: 'fiml/_core',
  kwargs: extension,
)
