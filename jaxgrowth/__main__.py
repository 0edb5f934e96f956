from jaxgrowth.main import main

main()
