"""What is being solved: the domain, its electrodes, the protocol and the phantom."""
