from jaxgrowth.cli.main import main

main()
