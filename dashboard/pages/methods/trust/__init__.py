"""Which method can I trust?"""
