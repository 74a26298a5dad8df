"""What happened, and what is frequent?"""
