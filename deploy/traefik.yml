# Traefik 3 in front of two nodes, for its file provider. Any node can take any request, so nothing needs to be sticky.
# If you turn the access log on, drop its RequestPath, which holds the tokens of mailed links.
http:
  routers:
    tallygate:
      rule: Host(`auth.example.com`)
      middlewares: [tallygate-request-id, tallygate-retry]
      service: tallygate
  middlewares:
    # A node believes this from its proxy, so the client's own must not pass.
    tallygate-request-id:
      headers:
        customRequestHeaders:
          X-Request-Id: ""
    # Tries the other node if one cannot be reached. A request that has been sent is not repeated.
    tallygate-retry:
      retry:
        attempts: 2
  services:
    tallygate:
      loadBalancer:
        servers:
          - url: http://node-1:8080
          - url: http://node-2:8080
        healthCheck:
          path: /readyz
          interval: 2s
          timeout: 1s
        serversTransport: tallygate
  serversTransports:
    tallygate:
      forwardingTimeouts:
        dialTimeout: 2s
        # Shorter than http.read_timeout, after which a node closes an idle connection.
        idleConnTimeout: 5s
