import { fileKind } from './file/kind.ts';
import { journalKind } from './journal/kind.ts';
import type { InputKind } from './kind.ts';
import { kubernetesKind } from './kubernetes/kind.ts';
import { nativeKind } from './native/kind.ts';
import { syslogKind } from './syslog/kind.ts';

/** A kind imports its running code only in its starters, so that an agent pays for just the inputs it has. */
export const inputKinds: readonly InputKind[] = [fileKind, kubernetesKind, syslogKind, nativeKind, journalKind];
