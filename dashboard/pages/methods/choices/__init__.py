"""Does the choice matter?"""
