import { fileKind } from './file/kind.ts';
import { journalKind } from './journal/kind.ts';
import type { InputKind } from './kind.ts';
import { kubernetesKind } from './kubernetes/kind.ts';
import { nativeKind } from './native/kind.ts';
import { syslogKind } from './syslog/kind.ts';

/**
 * To add an input, list its kind here. A kind imports the input's code lazily, so an agent loads only the inputs it
 * uses.
 */
export const inputKinds: readonly InputKind[] = [fileKind, kubernetesKind, syslogKind, nativeKind, journalKind];
