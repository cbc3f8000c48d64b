services:
  stencild:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    ports:
      - "127.0.0.1:50051:50051"
    environment:
      STENCILD_TLS_CERT: /run/secrets/certificate
      STENCILD_TLS_KEY: /run/secrets/key
      STENCILD_TOKEN_FILE: /run/secrets/token
      STENCILD_MAX_MEMORY: 4GiB
    secrets: [certificate, key, token]
    volumes:
      - data:/var/lib/stencild
    mem_limit: 7g
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 40s
    restart: unless-stopped

secrets:
  certificate:
    file: secrets/server.pem
  key:
    file: secrets/server.key
  token:
    file: secrets/token

volumes:
  data:
