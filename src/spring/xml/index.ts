import { ParseError } from '../../util/parse-error.js';
import { isUnread, type SpringConfiguration, type SpringIgnored, type SpringProject, type Unread } from '../model.js';
import { parseWebXml } from '../project/xml-document.js';
import { Beans, constantsIn, springClassOf, unreadBean } from './beans.js';
import { chainsOfProxy } from './filter-chain-proxy.js';
import { chainsOfHttp, type XmlChain } from './http.js';
import { type Definition, isHttp, loadXml } from './loaded-files.js';
import { DEFAULT_FILTER_BEAN, delegatedFilters, unfiltered } from './web-xml.js';

const UNORDERED = 2147483647;

type ConstantReader = (project: SpringProject, qualifiedName: string) => Promise<string | undefined>;

/** Reads the security namespace in the XML files that the application loads. Throws a `ParseError` for 2.0. */
export async function readXml(project: SpringProject, readConstant: ConstantReader): Promise<SpringConfiguration> {
  const webXml = parseWebXml(project.xml);
  const delegated = webXml && !isUnread(webXml) ? delegatedFilters(webXml) : undefined;
  const loaded = loadXml(project, webXml);
  const { definitions, unordered, inactive } = loaded;
  const constants = new Map<string, string | undefined>();
  for (const name of constantsIn(definitions)) constants.set(name, await readConstant(project, name));
  const beans = new Beans(project, definitions, constants);

  // With `http`, a `FilterChainProxy` that the container does not call is a custom filter of some chain.
  const https = definitions.filter(({ element }) => isHttp(element));
  const called = [DEFAULT_FILTER_BEAN, ...(delegated?.keys() ?? [])];
  const nameOf = ({ element }: Definition): string | undefined =>
    called.find((name) => beans.named(name, element.place) === element);
  const allProxies = definitions.filter(({ element }) => springClassOf(element) === 'FilterChainProxy');
  const proxies = https.length > 0 || allProxies.some(nameOf) ? allProxies.filter(nameOf) : allProxies;
  for (const definition of [...https, ...proxies]) refuseVersion2(definition, project);

  const unread: Unread[] = [...loaded.unread];
  const chains: XmlChain[] = [];
  for (const { element, condition } of [...https, ...proxies]) {
    const isOneOfSeveral = proxies.length + Math.min(https.length, 1) > 1 && !isHttp(element);
    const read = isHttp(element) ? chainsOfHttp(element, beans) : chainsOfProxy(element, beans);
    if (isUnread(read)) unread.push(read);
    else if (isOneOfSeveral) unread.push({ place: element.place, what: 'one of several FilterChainProxy beans' });
    else chains.push(...read.map((chain) => ({ ...chain, condition })));
  }

  const files = new Set(chains.map(({ place }) => place.file));
  const isOrdered = [...files].every((file) => !unordered.has(file));
  const ignored = leadingIgnored(files.size === 1 || isOrdered ? chains : []);
  const filterBean = (https.length === 0 && proxies[0] && nameOf(proxies[0])) || DEFAULT_FILTER_BEAN;
  return {
    ignored: [...unfiltered(delegated?.get(filterBean) ?? []), ...ignored.values()],
    chains: chains
      .filter((chain) => !ignored.has(chain))
      .map((chain, index) => ({ ...chain, order: files.size > 1 && isOrdered ? index : UNORDERED })),
    rolePrefix: rolePrefixOf(definitions, beans),
    inactive,
    unread,
  };
}

/**
 * Chains without filters that come before all others are what `web.ignoring()` makes. The last chain stays a chain,
 * and so does one that an earlier one seems to hide, since only a chain is checked for that.
 */
function leadingIgnored(chains: readonly XmlChain[]): Map<XmlChain, SpringIgnored> {
  const ignored = new Map<XmlChain, SpringIgnored>();
  const earlier: string[] = [];
  for (const chain of chains.slice(0, -1)) {
    const { place, match, style, filters, condition } = chain;
    if (!match || style || filters.length > 0 || condition) break;
    const { matcher } = match;
    const pattern = matcher.kind === 'path' ? matcher.pattern : '';
    const isHidden = earlier.some(
      (one) => one === pattern || (one.endsWith('/**') && `${pattern}/`.startsWith(one.slice(0, -2))),
    );
    if (!isHidden) ignored.set(chain, { place, call: 'http', matcher });
    if (pattern) earlier.push(pattern);
  }
  return ignored;
}

function rolePrefixOf(definitions: readonly Definition[], beans: Beans): string | Unread | undefined {
  const found = definitions.find(({ element }) => springClassOf(element) === 'GrantedAuthorityDefaults');
  if (!found) return undefined;
  const [prefix = ''] = beans.arguments(found.element, 'rolePrefix').flat();
  return found.condition ?? (typeof prefix === 'string' ? prefix : unreadBean(prefix, found.element.place));
}

function refuseVersion2({ element: { place }, condition }: Definition, { version, xml }: SpringProject): void {
  const source = xml.find(({ file }) => file === place.file);
  const hasOldSchema = source?.text.includes('spring-security-2.0');
  if (version ? version[0] >= 3 : !hasOldSchema || condition) return;
  throw new ParseError(
    `${place.file}:${place.line} is for Spring Security 2.0, and only 3.0 and later can be read.`,
    'If the application runs a later version, give it with --spring-version.',
  );
}
