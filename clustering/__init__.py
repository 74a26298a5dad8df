"""What does this query mean, and which are alike?"""
