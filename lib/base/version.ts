/** The build puts the package's version here. */
declare const WAXLOG_VERSION: string | undefined;

export const version: string = typeof WAXLOG_VERSION === 'string' ? WAXLOG_VERSION : 'unbuilt';
