import { createPrivateKey, X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { type Disk, ensureFolder, readTextFile, realDisk, replaceFile } from '../../platform/disk.ts';
import { WaxlogError } from '../../proto/error.ts';

export interface AuthorityFile {
  readonly text: string;
  readonly certificate: string;
}

export function authorityPathIn(keysFolder: string): string {
  return join(keysFolder, 'authority.pem');
}

/** The folder's own authority, and the one in the file that the user names. They must not differ. */
export async function compareAuthorities(
  keysFolder: string,
  givenPath?: string,
): Promise<{ own?: AuthorityFile; given?: AuthorityFile }> {
  const path = authorityPathIn(keysFolder);
  const own = await readAuthority(path);
  const given = givenPath === undefined ? undefined : await readAuthority(givenPath);
  if (givenPath !== undefined && !given) throw new WaxlogError('unknown', `there is no file ${givenPath}`);
  if (own && given && own.certificate !== given.certificate) {
    throw new WaxlogError('failed', `${path} holds another authority, and is never overwritten; move it away`);
  }
  return { own, given };
}

export async function installAuthority(disk: Disk, keysFolder: string, givenPath: string): Promise<void> {
  const { own, given } = await compareAuthorities(keysFolder, givenPath);
  if (own) return;
  await ensureFolder(disk, keysFolder);
  await replaceFile(disk, authorityPathIn(keysFolder), given!.text);
}

async function readAuthority(path: string): Promise<AuthorityFile | undefined> {
  const text = await readTextFile(realDisk, path);
  if (text === undefined) return undefined;
  try {
    const certificate = new X509Certificate(text);
    if (certificate.ca && certificate.checkPrivateKey(createPrivateKey(text))) {
      return { text, certificate: certificate.toString().trim() };
    }
  } catch {
    // Reported below, like a key that does not fit.
  }
  const remedy = "it must be a copy of the collector's keys/authority.pem, not of a member's";
  throw new WaxlogError('invalid', `${path} does not hold an authority's key and certificate; ${remedy}`);
}
