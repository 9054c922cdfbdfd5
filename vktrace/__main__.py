from vktrace.cli import main

main()
