import sys

from doseguard.cli.main import main

sys.exit(main())
