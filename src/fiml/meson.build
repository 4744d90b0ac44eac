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

public_declarations = import('fs').copyfile('capi.pxd')
subdir('_core')
