import type { GateRequest } from '../../contracts/request-view.js';
import type { Explanation } from '../../pipeline/explain.js';
import type { Place, Unread } from '../model.js';
import { isAll } from './request-sets.js';
import type { Translation } from './translate.js';

const USUAL_METHODS: ReadonlySet<string> = new Set(['DELETE', 'GET', 'HEAD', 'OPTIONS', 'PATCH', 'POST', 'PUT']);

/** Decodes the escapes that Spring decodes without objection, and that a policy refuses or reads in two ways. */
export function normalizeTarget(url: string): string {
  return url.replace(/^[^?]*/, (path) =>
    path.replace(/%[2-7][0-9a-f]/gi, (found) =>
      /[^!-~]|[%?#/\\;.]/.test(decodeURIComponent(found)) ? found : decodeURIComponent(found),
    ),
  );
}

/** What `StrictHttpFirewall` does. An old version, or a firewall of the application's own, may let an odd request pass. */
export function firewallVerdict(
  { project, configuration, parts }: Translation,
  { method, url }: GateRequest,
  { outcome }: Explanation,
): 'passed' | 'refused' | Unread {
  const hasOddPath = outcome === 'invalid' || /^[^?]*%2[5e]/i.test(url);
  if (!hasOddPath && USUAL_METHODS.has(method)) return 'passed';
  const isReactive = configuration.chains.every(({ stack }) => stack === 'reactive');
  const isLax = isReactive ? parts.before(6, 4) : parts.before(5, 1);
  const custom = [...project.code, ...project.xml].find(({ text }) =>
    /HttpFirewall|ExchangeFirewall|http-firewall/.test(text),
  );
  if (custom) {
    const line = custom.text.split('\n').findLastIndex((text) => /firewall/i.test(text)) + 1;
    return { place: { file: custom.file, line }, what: "the application's own firewall" };
  }
  if (isLax.length === 0) return 'refused';
  if (!hasOddPath && !isReactive && isAll(isLax)) return 'passed';
  const what = 'what the firewall of this version does with such a request';
  return parts.within(isLax)[0] ?? { place: configuration.chains[0]?.place as Place, what };
}
