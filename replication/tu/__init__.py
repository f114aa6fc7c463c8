"""Tu (2010), Is regime switching in stock returns important in portfolio decisions?"""
