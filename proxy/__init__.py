"""What do we do with this request?"""
