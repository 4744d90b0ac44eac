import sys

from fiml._cli import main

sys.exit(main())
