import type { IncomingMessage } from 'node:http';
import { get } from 'node:https';
import { join } from 'node:path';
import { messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { readPem, readText } from '../../../lib/os/text-file.ts';
import type { ApiServer } from './options.ts';

/** Room for the metadata of far more pods than a node can run. */
const maxAnswerLength = 32 * mebibyte;

export interface PodRequest {
  readonly query: Readonly<Record<string, string>>;
  readonly kind: 'PartialObjectMetadata' | 'PartialObjectMetadataList';
  /** Silence for this long ends the request. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** The server has dropped the history that a watch needs. */
export class ExpiredError extends Error {}

/** Yields the list, or each event of a watch. */
export async function* requestPods(server: ApiServer, request: PodRequest): AsyncGenerator<unknown> {
  const response = await send(server, request);
  try {
    if (response.statusCode !== 200) throw statusError(response.statusCode);
    let pending = '';
    for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = request.query.watch ? chunk.split('\n') : [chunk];
      lines[0] = pending + lines[0];
      pending = lines.pop()!;
      if (pending.length > maxAnswerLength) throw new WaxlogError('limit', 'its answer is over 32 MiB');
      for (const line of lines) if (line !== '') yield JSON.parse(line);
    }
    if (pending !== '') yield JSON.parse(pending);
  } finally {
    response.destroy();
  }
}

export function statusError(status: number | undefined): Error {
  if (status === 410) return new ExpiredError('the watch has expired');
  const remedy = status === 403 ? '; let the service account list and watch pods' : '';
  return new WaxlogError('unavailable', `it answers with status ${status}${remedy}`);
}

function readAccountFile(path: string, read: (path: string) => string): string {
  try {
    return read(path);
  } catch (error) {
    throw new WaxlogError('unavailable', `cannot use ${path}: ${messageOf(error)}`);
  }
}

function send({ host, port, accountDirectory }: ApiServer, request: PodRequest): Promise<IncomingMessage> {
  // The kubelet replaces both files while the pod runs.
  const token = readAccountFile(join(accountDirectory, 'token'), readText);
  const ca = readAccountFile(join(accountDirectory, 'ca.crt'), readPem);
  const path = `/api/v1/pods?${new URLSearchParams(request.query).toString()}`;
  const headers = {
    authorization: `Bearer ${token.trim()}`,
    // Metadata only: a pod's spec is large, and may hold secrets in its environment.
    accept: `application/json;as=${request.kind};g=meta.k8s.io;v=v1,application/json`,
  };
  return new Promise((resolve, reject) => {
    const { signal, timeoutMs: timeout } = request;
    const call = get({ host, port, path, ca, headers, signal, timeout, agent: false }, resolve);
    call.on('error', reject).on('timeout', () => call.destroy(new WaxlogError('unavailable', 'it does not answer')));
  });
}
