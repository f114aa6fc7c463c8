from regimezoo.cli import main

main()
