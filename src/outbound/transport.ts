import { LRUCache } from 'lru-cache';
import type { Dispatcher } from 'undici';
import { isLoopback, parsePem } from '../policy/values.js';

/** How a call reaches another service. */
export interface Transport {
  /** The certificates to trust, in PEM, in place of Node's own. */
  readonly ca?: string | undefined;
  /** Disregards `HTTPS_PROXY`, which is meant for identity providers and not for the application's own services. */
  readonly isDirect?: boolean;
}

const dispatchers = new LRUCache<string, Dispatcher>({ max: 32, dispose: (dispatcher) => void dispatcher.close() });

function variable(name: string): string {
  return process.env[name.toLowerCase()] || process.env[name] || '';
}

/** Node's `fetch`, which knows neither a proxy nor a CA of its own. undici's is loaded for a call that needs one. */
export async function fetchVia(url: URL, init: RequestInit, { ca, isDirect }: Transport): Promise<Response> {
  // To a proxy, a loopback address would mean its own machine.
  const proxy = isDirect || isLoopback(url) ? '' : variable('HTTPS_PROXY');
  if (url.protocol !== 'https:' || (proxy === '' && ca === undefined)) return fetch(url, init);
  const undici = await import('undici');
  const noProxy = variable('NO_PROXY');
  const key = JSON.stringify([proxy, noProxy, ca]);
  const httpsProxy = proxy === '' || proxy.includes('://') ? proxy : `http://${proxy}`;
  if (httpsProxy !== '' && !URL.canParse(httpsProxy)) throw new Error('HTTPS_PROXY is not a URL');
  let dispatcher = dispatchers.get(key);
  if (dispatcher === undefined) {
    const tls = ca === undefined ? {} : { ca: parsePem(ca) };
    dispatcher = new undici.EnvHttpProxyAgent({ httpProxy: '', httpsProxy, noProxy, connect: tls, requestTls: tls });
    dispatchers.set(key, dispatcher);
  }
  // Node's types come from another version of undici. Only members that both have are used.
  return (undici.fetch as unknown as typeof fetch)(url, { ...init, dispatcher } as unknown as RequestInit);
}
