import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, quote, WaxlogError } from '../../lib/base/error.ts';
import { findHome } from '../../lib/os/home.ts';
import { readText } from '../../lib/os/text-file.ts';

/** The login in client/, which a collector keeps for its own home. */
export const defaultContext = 'default';

/** A context's name is also the name of its directory. */
const contextName = /^\w[\w.-]{0,63}$/;

let current: string | undefined;

/** The file that holds the name which `waxlog context use` chose. */
export const choicePath = (): string => join(findHome().root, 'context');

/** It is read once, so that a switch in another terminal cannot move a running command to another collector. */
export function currentContext(): string {
  return (current ??= process.env.WAXLOG_CONTEXT || chosenContext());
}

export function chosenContext(): string {
  try {
    return (existsSync(choicePath()) && readText(choicePath()).trim()) || defaultContext;
  } catch (error) {
    throw new WaxlogError('corrupt', `cannot use ${choicePath()}: ${messageOf(error)}`);
  }
}

export function loginFolder(name = currentContext()): string {
  if (name === defaultContext) return findHome().client;
  if (contextName.test(name)) return join(findHome().root, 'contexts', name);
  throw new WaxlogError('usage', `${quote(name)} cannot name a context; use up to 64 letters, digits and any of _ . -`);
}

/** The contexts that have a login directory, even an incomplete one. */
export function listContexts(): string[] {
  const folder = join(findHome().root, 'contexts');
  const named = existsSync(folder) ? readdirSync(folder).filter((name) => contextName.test(name)) : [];
  return [...new Set([defaultContext, ...named.sort()])].filter((name) => existsSync(loginFolder(name)));
}

export function unknownContext(name: string): WaxlogError {
  const remedy = `see 'waxlog context list', or run 'waxlog login --context ${name}'`;
  return new WaxlogError('unknown', `the context ${quote(name)} is not logged in; ${remedy}`);
}
