export interface ApiServer {
  readonly host: string;
  readonly port: number;
  /** Holds `token` and `ca.crt`. */
  readonly accountDirectory: string;
}

export interface KubernetesOptions {
  readonly directories: readonly string[];
  readonly node?: string;
  acceptsNamespace(name: string): boolean;
  /** Known only inside a pod. */
  readonly apiServer?: ApiServer;
}
