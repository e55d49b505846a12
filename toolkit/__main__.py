from npmle.cli import main

raise SystemExit(main())
