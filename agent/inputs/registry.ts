import { fileKind } from './file/kind.ts';
import { journalKind } from './journal/kind.ts';
import type { InputKind } from './kind.ts';
import { kubernetesKind } from './kubernetes/kind.ts';
import { nativeKind } from './native/kind.ts';
import { syslogKind } from './syslog/kind.ts';

/** To add an input, list its kind here. Kinds import their code lazily, so an agent loads only what it uses. */
export const inputKinds: readonly InputKind[] = [fileKind, kubernetesKind, syslogKind, nativeKind, journalKind];
