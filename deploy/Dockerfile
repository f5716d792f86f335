# From the repository's root: docker build -f deploy/Dockerfile -t waxlog:0.1.0 .
# The prebuilt native modules need glibc, so Alpine will not do.
FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:22-bookworm-slim
WORKDIR /opt/waxlog
COPY --from=build /src/package.json /src/LICENSE ./
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/dist dist
RUN ln -s /opt/waxlog/dist/waxlog.js /usr/local/bin/waxlog && install -d -o 1000 -g 1000 -m 700 /var/lib/waxlog
ENV WAXLOG_HOME=/var/lib/waxlog
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 7514 7515
ENTRYPOINT ["waxlog"]
CMD ["collector", "--listen", "0.0.0.0:7514"]
