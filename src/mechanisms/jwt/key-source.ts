import { readFile } from 'node:fs/promises';
import type { StartContext } from '../../contracts/start-context.js';
import type { FetchOptions } from '../../outbound/fetch.js';
import { toArray } from '../../util/one-or-many.js';
import { decodeText } from '../../util/text-file.js';
import { createAddressResolver } from '../shared/provider-connection.js';
import { discoveryBaseOf } from '../shared/tenants.js';
import type { JwtConfig } from './schema.js';

/** How to reach the place from which a mechanism's keys come. */
export interface KeySource {
  /** The address at which the gate calls one of the provider's URLs. */
  addressOf(url: string): URL;
  /** Reads `caFile` and `tokenFile` anew each time, since Kubernetes replaces them while a pod runs. */
  fetchOptions(): Promise<FetchOptions>;
}

export function keySourceOf(config: JwtConfig, context: StartContext): KeySource {
  const { issuer, jwksUrl, keyUrl, ca, caFile, tokenFile } = config;
  const [firstIssuer] = toArray(issuer);
  const resolve = createAddressResolver(config, firstIssuer && discoveryBaseOf(firstIssuer), [jwksUrl, keyUrl]);
  const read = async (key: string, path: string): Promise<string> => {
    const bytes = await readFile(context.resolve(path)).catch(({ code }: NodeJS.ErrnoException) => {
      throw new Error(`${key} ${path} cannot be read (${code})`);
    });
    return decodeText(bytes, `${key} ${path}`);
  };
  return {
    addressOf: (url) => resolve(new URL(url)),
    async fetchOptions() {
      const token = tokenFile && (await read('tokenFile', tokenFile)).trim();
      // An error about a header's value would quote it.
      if (token !== undefined && !/^[!-~]+$/.test(token)) throw new Error(`tokenFile ${tokenFile} holds no token`);
      return {
        ca: ca ?? (caFile && (await read('caFile', caFile))),
        headers: token ? { authorization: `Bearer ${token}` } : {},
        // `caFile` is for a service of the cluster, which a proxy to the internet cannot reach.
        isDirect: caFile !== undefined,
      };
    },
  };
}
