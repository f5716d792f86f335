import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync, promises as files } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { type Disk, ensureFolder, replaceFile } from '../../lib/os/disk.ts';
import { readPem } from '../../lib/os/text-file.ts';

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

/** Undefined only if nothing has that name, so that a symlink to a disk that is not mounted is never replaced. */
export async function readAuthority(path: string): Promise<AuthorityFile | undefined> {
  const isAbsent = await files.lstat(path).then(
    () => false,
    (error) => codeOf(error) === 'ENOENT',
  );
  if (isAbsent) return undefined;
  try {
    const text = readPem(path);
    return { text, certificate: checkedCertificate(text) };
  } catch (error) {
    const cause = `${path} does not hold an authority's key and certificate: ${messageOf(error)}`;
    throw new WaxlogError(
      'invalid',
      `${cause}; it must be a copy of the collector's keys/authority.pem, not of a member's`,
    );
  }
}

function checkedCertificate(pem: string): string {
  if (!pem.includes('PRIVATE KEY-----')) throw new Error('it has no private key');
  if (!pem.includes('CERTIFICATE-----')) throw new Error('it has no certificate');
  const certificate = new X509Certificate(pem);
  if (!certificate.ca) throw new Error("its certificate is not an authority's");
  if (!certificate.checkPrivateKey(createPrivateKey(pem))) throw new Error("its key is not its certificate's");
  return certificate.toString().trim();
}

/** A new authority would be this collector's alone, and would then stand in the way of the cluster's. */
export function requireSharedAuthority(keysFolder: string): void {
  if (existsSync(authorityPathIn(keysFolder))) return;
  const remedy = "give --authority the keys/authority.pem of the home that ran 'waxlog cluster init'";
  throw new WaxlogError('failed', `the collectors of a cluster share one authority, and this home has none; ${remedy}`);
}
