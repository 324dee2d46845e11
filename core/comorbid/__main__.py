from comorbid.cli import main

main()
