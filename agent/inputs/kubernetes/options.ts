export interface ApiServer {
  readonly host: string;
  readonly port: number;
  /** Holds `token` and `ca.crt`. */
  readonly accountFolder: string;
}

export interface KubernetesOptions {
  readonly folders: readonly string[];
  readonly node?: string;
  acceptsNamespace(name: string): boolean;
  /** Known only inside a pod. */
  readonly apiServer?: ApiServer;
}
