// These libraries come as hundreds of modules, and loading them took 40% of a command's time. Each becomes one file.
import { build } from 'esbuild';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './sources.js';

const libraries = {
  protobuf: ['', '/codegenv2', '/reflect', '/wire'].map((part) => `@bufbuild/protobuf${part}`),
  // Only the collector uses the well-known types, whose descriptors are all built on loading.
  'protobuf-wkt': ['@bufbuild/protobuf/wkt'],
  grpc: ['@grpc/grpc-js'],
  x509: ['@peculiar/x509'],
};

export const noticesName = 'lib-licences.txt';

/** Sends imports of the libraries to their files. */
export const librariesApart = {
  name: 'libraries-apart',
  setup(bundler) {
    bundler.onResolve({ filter: /^@/ }, ({ path }) => {
      const name = Object.keys(libraries).find((known) => libraries[known].includes(path));
      return name && { path: `./lib-${name}.js`, external: true };
    });
  },
};

export async function buildLibraries() {
  const builds = await Promise.all(Object.entries(libraries).map(([name, modules]) => buildLibrary(name, modules)));
  const inputs = builds.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  writeFileSync(join(root, 'dist', noticesName), [...folders].sort().map(noticeOf).join('\n\n'));
  return builds;
}

function buildLibrary(name, modules) {
  // `export *` picks a library's ES modules where it has them, which esbuild can trim and join in one scope.
  const contents = modules.map((path) => `export * from '${path}';`).join('\n');
  return build({
    absWorkingDir: root,
    stdin: { contents, resolveDir: root },
    outfile: `dist/lib-${name}.js`,
    bundle: true,
    minify: true,
    platform: 'node',
    target: 'node20.19',
    // grpc-js loads it only to serve its own diagnostics.
    external: ['@grpc/proto-loader'],
    metafile: true,
    logLevel: 'warning',
  });
}

function noticeOf(folder) {
  const read = (name) => readFileSync(join(root, folder, name), 'utf8');
  const { name, version, license } = JSON.parse(read('package.json'));
  const texts = readdirSync(join(root, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [`${name} ${version}: ${license}`, ...texts.map(read)].join('\n\n');
}
