import { XMLParser, XMLValidator } from 'fast-xml-parser';
import type { Place, SourceText, Unread } from '../model.js';

export interface XmlElement {
  /** The URI, or empty. */
  readonly namespace: string;
  /** Without its prefix. */
  readonly name: string;
  readonly place: Place;
  readonly attributes: Readonly<Record<string, string | undefined>>;
  readonly children: readonly XmlElement[];
  readonly text: string;
}

type ParsedNode = Readonly<Record<string | symbol, unknown>>;

const METADATA = XMLParser.getMetaDataSymbol() as symbol;

/** The root element, with namespaces resolved and the line of each start tag. */
export function parseXml({ file, text }: SourceText): XmlElement | Unread {
  const validity = XMLValidator.validate(text);
  const broken = (line: number): Unread => ({ place: { file, line }, what: 'a file that is not well-formed XML' });
  if (validity !== true) return broken(validity.err.line);
  let line = 1;
  let nextBreak = text.indexOf('\n');

  function convert(nodes: readonly ParsedNode[], outer: XmlElement['attributes']): XmlElement[] {
    return nodes.flatMap((node) => {
      const tag = Object.keys(node).find((key) => key !== ':@') ?? '#text';
      if (tag === '#text') return [];
      const { startIndex } = node[METADATA] as { startIndex: number };
      for (; nextBreak >= 0 && nextBreak < startIndex; line++) nextBreak = text.indexOf('\n', nextBreak + 1);
      const attributes = (node[':@'] ?? {}) as XmlElement['attributes'];
      const scope = Object.keys(attributes).some((key) => key.startsWith('xmlns'))
        ? { ...outer, ...attributes }
        : outer;
      const colon = tag.indexOf(':');
      const content = node[tag] as readonly ParsedNode[];
      return {
        namespace: scope[colon < 0 ? 'xmlns' : `xmlns:${tag.slice(0, colon)}`] ?? '',
        name: tag.slice(colon + 1),
        place: { file, line },
        attributes,
        children: convert(content, scope),
        text: content.map((part) => part['#text'] ?? '').join(''),
      };
    });
  }

  try {
    const parser = new XMLParser({
      preserveOrder: true,
      captureMetaData: true,
      ignoreAttributes: false,
      attributeNamePrefix: '',
      ignoreDeclaration: true,
      ignorePiTags: true,
      parseTagValue: false,
      // Without this, numeric character references are left as they are.
      htmlEntities: true,
    });
    return convert(parser.parse(text), {})[0] ?? broken(1);
  } catch {
    return broken(1);
  }
}

/** The first `web.xml` on the class path, which hides those of overlays. */
export function parseWebXml(xml: readonly SourceText[]): XmlElement | Unread | undefined {
  const source = xml.find(({ file }) => /(^|[/\\])web\.xml$/.test(file));
  return source && parseXml(source);
}

/** The elements that are reached by following these names down from `element`. */
export function select(element: XmlElement | undefined, ...names: readonly string[]): XmlElement[] {
  return names.reduce(
    (found, name) => found.flatMap(({ children }) => children.filter((child) => child.name === name)),
    element ? [element] : [],
  );
}

export function textOf(element: XmlElement | undefined, ...names: readonly string[]): string | undefined {
  return select(element, ...names)[0]?.text;
}

export function descendants(element: XmlElement): XmlElement[] {
  return element.children.flatMap((child) => [child, ...descendants(child)]);
}
