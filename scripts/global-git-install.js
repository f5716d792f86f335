// `npm install --global GIT_URL` clones the package and runs a second npm there to prepare it. That one inherits
// --global, so it replaces the half-made installation with a link to the clone, which npm then deletes.
import { cpSync, lstatSync, mkdirSync, realpathSync, rmSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './sources.js';

/** Puts a folder back in the link's place, and returns its path. In any other kind of install it does nothing. */
export function undoLinkToClone() {
  const {
    _PACOTE_NO_PREPARE_: isGitInstall,
    npm_config_global: isGlobal,
    npm_config_global_prefix: prefix,
  } = process.env;
  if (!isGitInstall || isGlobal !== 'true' || !prefix) return undefined;
  const folder = join(prefix, 'lib', 'node_modules', 'waxlog');
  const isLink = lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink || realpathSync(folder) !== realpathSync(root)) return undefined;
  unlinkSync(folder);
  mkdirSync(folder, { recursive: true });
  // The first npm has been unpacking dependencies through the link.
  rmSync(join(root, 'node_modules'), { recursive: true, force: true, maxRetries: 10 });
  return folder;
}

/** Makes up for the dependencies that the first npm lost through the link. */
export function refill(folder, install) {
  for (const name of ['package.json', 'package-lock.json']) cpSync(join(root, name), join(folder, name));
  install(folder, '--omit=dev');
  rmSync(join(folder, 'package-lock.json'));
}
