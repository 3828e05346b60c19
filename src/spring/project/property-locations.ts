import { isUnread, type Place, type SourceText, type SpringProject, type Unread } from '../model.js';
import { type PropertyDocument, relaxedName } from './property-files.js';
import { withoutComments } from './source-patterns.js';
import { descendants, parseWebXml, parseXml, select, textOf, type XmlElement } from './xml-document.js';

/** One `@PropertySource` or XML placeholder configurer. A later location beats an earlier one. */
interface DeclaredFiles {
  readonly locations: readonly string[];
  readonly place: Place;
  readonly isOptional: boolean;
  readonly condition?: Unread | undefined;
}

export function declaredPropertyFiles({ code, xml }: Pick<SpringProject, 'code' | 'xml'>): DeclaredFiles[] {
  return [
    ...code.filter(({ text }) => text.includes('@PropertySource')).flatMap(inCode),
    ...xml.filter(({ text }) => /property-placeholder|PlaceholderConfigurer/.test(text)).flatMap(inXml),
  ];
}

/** The `context-param` elements of `web.xml`, which beat every file. */
export function contextParameters(xml: readonly SourceText[]): PropertyDocument {
  const root = parseWebXml(xml);
  return new Map(
    select(isUnread(root) ? undefined : root, 'context-param').map((parameter) => {
      const name = textOf(parameter, 'param-name') ?? '';
      return [relaxedName(name), { name, value: textOf(parameter, 'param-value') ?? '', place: parameter.place }];
    }),
  );
}

function inCode({ file, text }: SourceText): DeclaredFiles[] {
  const code = withoutComments(text);
  return [...code.matchAll(/@PropertySource\s*\(((?:"[^"\n]*"|[^")])*)\)/g)].map(({ 1: list = '', index }) => {
    const place = { file, line: code.slice(0, index).split('\n').length };
    const literals = [...list.replace(/\b(name|encoding)\s*=\s*"[^"]*"/g, '').matchAll(/"([^"]*)"/g)];
    return {
      place,
      locations:
        literals.length === 0 || list.includes('+')
          ? [list.trim()]
          : literals.map(([, location = '']) => location.replace('\\$', '$')),
      isOptional: /ignoreResourceNotFound\s*=\s*true/.test(list),
      condition: /@(Profile|Conditional)/.test(code)
        ? { place, what: 'a property from a conditional @PropertySource' }
        : undefined,
    };
  });
}

function inXml(source: SourceText): DeclaredFiles[] {
  const root = parseXml(source);
  if (isUnread(root)) return [];
  return descendants(root).flatMap((element) => {
    const { name, attributes, place } = element;
    if (name !== 'property-placeholder' && !attributes.class?.endsWith('PlaceholderConfigurer')) return [];
    const valuesOf = (pattern: RegExp): string[] =>
      select(element, 'property')
        .filter((property) => pattern.test(property.attributes.name ?? ''))
        .flatMap((property): (string | undefined)[] => [
          property.attributes.value,
          ...descendants(property).map(({ text }: XmlElement) => text),
        ])
        .filter((value) => value !== undefined);
    const isOptional = [attributes['ignore-resource-not-found'], ...valuesOf(/^ignoreResourceNotFound$/)].includes(
      'true',
    );
    return {
      place,
      isOptional,
      locations: [attributes.location ?? '', ...valuesOf(/^locations?$/)]
        .flatMap((list) => list.split(/[,\s]+/))
        .filter(Boolean),
      condition: root.children.includes(element)
        ? undefined
        : { place, what: 'a property that is loaded under a profile' },
    };
  });
}
