import { posix } from 'node:path';
import { isUnread, type Place, type SourceText, type SpringProject, type Unread } from '../model.js';
import { acceptsProfiles } from '../project/profiles.js';
import { definesChain, SECURITY_NAMESPACE, withoutComments } from '../project/source-patterns.js';
import { parseXml, type XmlElement } from '../project/xml-document.js';
import { contextLocations } from './web-xml.js';

const RESOURCE_ROOT = /^(?:.*\/)?(?:src\/main\/[^/]+\/|(?=WEB-INF\/))|^(?:.*\/)?(?:src|resources)\//;

/** A child of a `<beans>` element. `condition` is set if it is not known whether Spring loads it. */
export interface Definition {
  readonly element: XmlElement;
  readonly condition: Unread | undefined;
}

export interface LoadedXml {
  /** In the order in which Spring reads them. */
  readonly definitions: readonly Definition[];
  /** The files whose position in that order is not known. */
  readonly unordered: ReadonlySet<string>;
  readonly inactive: readonly Unread[];
  readonly unread: readonly Unread[];
}

/** Follows `web.xml`, `@ImportResource` and `<import>` to the files that the application loads. */
export function loadXml(project: SpringProject, webXml: XmlElement | Unread | undefined): LoadedXml {
  const definitions: Definition[] = [];
  const unordered = new Set<string>();
  const inactive: Unread[] = [];
  const unread: Unread[] = [];
  const seen = new Set<SourceText>();
  const withChains = project.xml.filter(({ file, text }) => definesChain(file, text));
  let mayLoadOthers = isUnread(webXml);

  function load(source: SourceText, condition: Unread | undefined, isOrdered: boolean): void {
    if (seen.has(source)) return;
    seen.add(source);
    if (!isOrdered) unordered.add(source.file);
    const root = parseXml(source);
    if (!isUnread(root)) visit(root, source, condition, isOrdered);
    else if (withChains.includes(source)) unread.push(root);
    else mayLoadOthers ||= /<(\w+:)?import\s/.test(source.text);
  }

  function visit(beans: XmlElement, source: SourceText, outer: Unread | undefined, isOrdered: boolean): void {
    const profiles = beans.attributes.profile?.split(/[,;\s]+/).filter(Boolean) ?? [];
    const state = profiles.length === 0 || acceptsProfiles(profiles, beans.place, project);
    if (state === false) {
      const name = profiles.find((profile) => !profile.startsWith('!'));
      const what = `the beans for the profile ${profiles.join(', ')}`;
      if (beans.children.some((child) => child.name === 'http' || /secur/i.test(child.attributes.resource ?? '')))
        inactive.push({ place: beans.place, what, flag: name && `--profile ${name}` });
      return;
    }
    const condition = outer ?? (state === true ? undefined : state);
    for (const element of beans.children) {
      const { resource = '' } = element.attributes;
      if (element.name === 'beans') visit(element, source, condition, isOrdered);
      else if (element.name === 'import') follow(resource, element.place, condition, isOrdered, source);
      else definitions.push({ element, condition });
    }
  }

  function follow(text: string, place: Place, outer: Unread | undefined, isOrdered: boolean, from?: SourceText): void {
    const resolved = project.properties.resolve(text, place);
    const location = isUnread(resolved) ? text.replace(/\$\{.*\}/, '*') : resolved;
    const { files, isCertain } = filesAt(location, from, project.xml);
    if (isUnread(resolved) && files.length === 0) mayLoadOthers ||= /^(\w+\*?:)?\*$/.test(location);
    const doubt = { place, what: `which file ${text} names`, flag: isUnread(resolved) ? resolved.flag : undefined };
    const condition = outer ?? (isUnread(resolved) || !isCertain ? doubt : undefined);
    for (const file of files) {
      // Alternatives exclude each other, so each has a condition of its own.
      const own = condition === doubt ? { ...doubt, what: `whether ${text} is ${file.file}` } : condition;
      load(file, own, isOrdered && files.filter((one) => withChains.includes(one)).length < 2);
    }
  }

  const roots = webXml === undefined || isUnread(webXml) ? [] : contextLocations(webXml);
  for (const { location, place } of roots) follow(location, place, undefined, true);
  for (const { location, place, state } of locationsInCode(project)) {
    if (state !== false) follow(location, place, state === true ? undefined : state, false);
    else if (filesAt(location, undefined, withChains).files.length > 0)
      inactive.push({ place, what: `the import of ${location}, whose profile is not active` });
  }

  // A file that nothing is seen to load is left out if the application has its chains from elsewhere.
  const others = withChains.filter((source) => !seen.has(source));
  const hasOwnChains =
    others.length > 0 &&
    (definitions.some(({ element }) => isHttp(element)) ||
      unread.length > 0 ||
      inactive.length > 0 ||
      project.code.some(({ file, text }) => definesChain(file, text)));
  for (const source of others) {
    const place = { file: source.file, line: 1 };
    if (hasOwnChains && !mayLoadOthers) inactive.push({ place, what: 'an XML file that nothing loads' });
    else if (others.length === 1 && webXml === undefined && !project.isBoot && !hasOwnChains)
      load(source, undefined, false);
    else load(source, { place, what: 'whether the application loads this file' }, false);
  }
  return { definitions, unordered, inactive, unread };
}

export function isHttp({ namespace, name }: XmlElement): boolean {
  return namespace === SECURITY_NAMESPACE && name === 'http';
}

/** Strings that name an XML file. Only those of `@ImportResource` and of a context's set-up are sure to load it. */
function locationsInCode(project: SpringProject): { location: string; place: Place; state: boolean | Unread }[] {
  return project.code
    .filter(({ text }) => text.includes('.xml"'))
    .flatMap(({ file, text }) => {
      const code = withoutComments(text);
      const firstClass = code.search(/\bclass\s+\w/);
      return [...code.matchAll(/"([^"\n]*\.xml)"/g)].flatMap(({ 1: list = '', index }) => {
        const before = code.slice(0, index);
        const place = { file, line: before.split('\n').length };
        const loads = /(@ImportResource|setConfigLocations?|"contextConfigLocation",)[^;)+]*$/.test(
          before.slice(-2000),
        );
        if (!loads && !/ImportResource|ApplicationContext|BeanDefinitionReader|classpath\*?:/.test(code)) return [];
        // An annotation of the first class is governed by that class's conditions alone.
        const scope = index < firstClass ? code.slice(0, firstClass) : code;
        const [, profiles] = /@Profile\s*\([\s{[]*((?:"[^"]*"[\s,]*)+)[\s}\]]*\)/.exec(scope) ?? [];
        let state: boolean | Unread = { place, what: `whether ${list} is loaded` };
        if (loads && !/@(Profile|Conditional)/.test(scope)) state = true;
        else if (loads && profiles && scope !== code && !scope.includes('@Conditional'))
          state = acceptsProfiles(
            profiles.split('"').filter((_, position) => position % 2 === 1),
            place,
            project,
          );
        return list.split(/[,;\s]+/).map((location) => ({ location: location.replace('\\$', '$'), place, state }));
      });
    });
}

/** The build may copy a file to another folder, so a location that no file has is looked for by its name alone. */
function filesAt(
  location: string,
  from: SourceText | undefined,
  all: readonly SourceText[],
): { files: SourceText[]; isCertain: boolean } {
  const pathOf = ({ file }: SourceText): string =>
    file.replaceAll('\\', '/').replace(RESOURCE_ROOT, '').replace('WEB-INF/classes/', '');
  const bare = location.replace(/^\w+\*?:/, '');
  const base = from && bare === location ? posix.dirname(pathOf(from)) : '';
  const path = posix.join('/', base, bare).slice(1).replace('WEB-INF/classes/', '');
  const matching = (pattern: string, nameOf: (source: SourceText) => string): SourceText[] => {
    const parts = pattern.replace(/[.+^${}()|[\]\\]/g, '\\$&').split(/((?:\*\*\/)+|\*+|\?)/);
    if (parts.length > 13) return [];
    const wildcard = (part: string): string => (part.endsWith('/') ? '(?:.*/)?' : part === '?' ? '[^/]' : '[^/]*');
    const regex = new RegExp(`^${parts.map((part, index) => (index % 2 ? wildcard(part) : part)).join('')}$`);
    return all.filter((source) => regex.test(nameOf(source)));
  };
  const exact = matching(path, pathOf);
  if (exact.length > 0) {
    // Of files with one path, the first on the class path hides the others.
    const visible = exact.filter((one) => exact.find((other) => pathOf(other) === pathOf(one)) === one);
    return { files: location.startsWith('classpath*:') ? exact : visible, isCertain: true };
  }
  const name = posix.basename(path);
  const named =
    /^\**(\.xml)?$/.test(name) && name === path ? [] : matching(name, (source) => posix.basename(pathOf(source)));
  return { files: named, isCertain: named.length === 1 && !name.includes('*') && !location.startsWith('file:') };
}
