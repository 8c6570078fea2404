# From the repository's root: docker build -f deploy/Dockerfile -t moraine .
FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY src src
COPY scripts/build.ts scripts/bundle.ts scripts/declarations.ts scripts/
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY LICENSE proxy.thrift ./
COPY deploy/create-bucket.mjs deploy/
RUN ln -s /app/dist/cli/main.js /usr/local/bin/moraine
USER 1000:1000
ENTRYPOINT ["moraine"]
CMD ["--help"]
