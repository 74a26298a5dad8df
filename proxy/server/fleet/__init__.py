"""Several proxies as one, through Redis or Valkey. Only `joined` needs the extra `redis`."""
