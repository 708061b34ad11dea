# What the test changes in docker-compose.yml. It builds and removes an image of its own, and so
# leaves the user's image alone.
services:
  scheduler:
    image: ${COMPOSE_PROJECT_NAME}
  worker:
    image: ${COMPOSE_PROJECT_NAME}
  driver:
    image: ${COMPOSE_PROJECT_NAME}
    healthcheck:
      interval: 15s    # the test waits for this check to pass, which would take five minutes
