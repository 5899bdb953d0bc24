# From the repository's root: docker build --file docker/Dockerfile --tag cresset .
ARG NODE_VERSION=24

# The full image has the compiler for c-kzg. Alpine will not do: the KZG libraries need glibc.
FROM node:${NODE_VERSION}-bookworm AS build
WORKDIR /source
COPY . .
RUN npm ci --include=dev \
  && npm prune --omit=dev --ignore-scripts \
  && rm -rf node_modules/@cresset node_modules/c-kzg/build/Release/obj.target \
  && find node_modules -type f \( -name '*.map' -o -name '*.ts' \) -delete \
  && mkdir /cresset \
  && mv LICENSE configs dist node_modules package.json /cresset/

FROM node:${NODE_VERSION}-bookworm-slim
LABEL org.opencontainers.image.title="Cresset" org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /cresset /opt/cresset
RUN ln -s /opt/cresset/dist/cresset.js /usr/local/bin/cresset \
  && install -d -o 1000 -g 1000 -m 700 /data
USER 1000:1000
ENV CRESSET_DATADIR=/data HEALTH_URL=http://127.0.0.1:5052/eth/v1/node/health
VOLUME /data
EXPOSE 9000/tcp 9000/udp 9001/udp 5052/tcp 5054/tcp
# A node that is syncing answers 206, and counts as healthy. The first start downloads a state before it serves.
HEALTHCHECK --interval=30s --timeout=10s --start-period=10m \
  CMD ["node", "-e", "fetch(process.env.HEALTH_URL).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["cresset"]
CMD ["beacon", "--http", "--http-address", "0.0.0.0"]
