# The server, for SQLite or PostgreSQL, and the proxy. docs/server.md and docs/no-code.md say how to run them.
# Node 24 has SQLite built in, so nothing is compiled and no install script runs.
FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsup.config.ts ./
COPY src src
RUN NO_DTS=1 npm run build
# Users install pg themselves, so pruning would remove it. Here it becomes a dependency, at the locked version.
RUN npm pkg set "dependencies.pg=$(node -p "require('pg/package.json').version")" \
  && npm pkg delete devDependencies peerDependencies peerDependenciesMeta optionalDependencies \
  && npm prune --ignore-scripts --no-audit --no-fund

FROM node:24-slim
ENV NODE_ENV=production GARNER_DB=/data/garner-server.db HOME=/data
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY scripts/garner.mjs scripts/
RUN install -d -o node -g node -m 700 /data
# The image's `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /data
# The server's port and the proxy's. A container runs one of the two, so either may answer.
EXPOSE 8700 8701
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "Promise.any([8700, 8701].map((port) => fetch('http://127.0.0.1:' + port + '/healthz'))).then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["node", "/app/scripts/garner.mjs"]
CMD ["serve", "--host", "0.0.0.0"]
