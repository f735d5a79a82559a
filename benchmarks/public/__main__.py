from benchmarks.public.fetch import main

raise SystemExit(main())
