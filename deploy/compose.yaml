services:
  stencild:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    ports:
      - "127.0.0.1:50051:50051"
    environment:
      STENCILD_TLS_CERT: /etc/stencild/server.pem
      STENCILD_TLS_KEY: /etc/stencild/server.key
      STENCILD_TOKEN_FILE: /etc/stencild/token
      STENCILD_MAX_MEMORY: 4GiB
    volumes:
      - data:/var/lib/stencild
      # The folder, because a mount of one file, such as a Compose secret, misses its replacement.
      - type: bind
        source: ./secrets
        target: /etc/stencild
        read_only: true
    mem_limit: 7g
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 40s
    restart: unless-stopped

volumes:
  data:
