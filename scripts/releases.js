// Builds earlier releases from git history, so that tests can hold today's code to what they did and stored.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './sources.js';

/** The commit of each release. Every test of test/release/ runs against each. */
export const releaseCommits = ['9e65bb332b89358f7232668c0181d3fe5138f885'];

const cache = join(root, 'node_modules', '.releases');

/** Returns the folder of the built release, or undefined where git's history lacks the commit. */
export function buildRelease(commit) {
  const folder = join(cache, commit);
  if (existsSync(folder)) return folder;
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{tree}`], { cwd: root }).status !== 0) return undefined;
  mkdirSync(cache, { recursive: true });
  // The folder gets its name last, so a build that was interrupted is never taken for a whole one.
  const partial = mkdtempSync(`${folder}.partial-`);
  try {
    const run = (program, ...args) => execFileSync(program, args, { cwd: partial, stdio: ['ignore', 2, 2] });
    run('git', '-C', root, 'archive', '--output', join(partial, 'source.tar'), commit);
    run('tar', '--extract', '--no-same-owner', '--file', 'source.tar');
    // The release's own script installs from its own lock file.
    run(process.execPath, join('scripts', 'setup.js'));
    renameSync(partial, folder);
  } catch (error) {
    const isBuiltByAnother = existsSync(folder);
    if (!isBuiltByAnother) throw error;
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return folder;
}
