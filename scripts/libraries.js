// Some libraries come as hundreds of modules, and loading those one by one took 40% of a command's time.
import { build } from 'esbuild';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './sources.js';

/** Each of these becomes one file in dist/, which all commands share. */
const sharedLibraries = new Map([
  ['@grpc/grpc-js', { in: '@grpc/grpc-js', out: 'lib-grpc' }],
  ['@peculiar/x509', { in: '@peculiar/x509', out: 'lib-x509' }],
]);

/** Bundled into each file that uses it, so that the parts which that file does not use are left out. */
export const inlinedLibrary = '@bufbuild/protobuf';

export const noticesName = 'lib-licences.txt';

/** Points imports of the shared libraries at their files. */
export const splitLibraries = {
  name: 'split-libraries',
  setup(bundler) {
    bundler.onResolve({ filter: /^@/ }, ({ path }) => {
      const library = sharedLibraries.get(path);
      return library && { path: `./${library.out}.js`, external: true };
    });
  },
};

export function buildLibraries() {
  return build({
    absWorkingDir: root,
    entryPoints: [...sharedLibraries.values()],
    outdir: 'dist',
    bundle: true,
    minifyWhitespace: true,
    minifySyntax: true,
    platform: 'node',
    target: 'node20.19',
    // grpc-js loads it only to serve its own diagnostics.
    external: ['@grpc/proto-loader'],
    metafile: true,
    logLevel: 'warning',
  });
}

/** Writes the licence of every package that these builds have bundled. */
export function writeNotices(builds) {
  const inputs = builds.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  writeFileSync(join(root, 'dist', noticesName), [...folders].sort().map(noticeOf).join('\n\n'));
}

function noticeOf(folder) {
  const read = (name) => readFileSync(join(root, folder, name), 'utf8');
  const { name, version, license } = JSON.parse(read('package.json'));
  const texts = readdirSync(join(root, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [`${name} ${version}: ${license}`, ...texts.map(read)].join('\n\n');
}
