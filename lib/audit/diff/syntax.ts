import { createRequire } from 'node:module';
import type * as Babel from '@babel/parser';

/** A node of Babel's tree, as far as it is read here. */
export interface Node {
  readonly type: string;
  readonly start: number;
  readonly end: number;
  readonly loc: { readonly start: { readonly line: number } };
  readonly [key: string]: unknown;
}

/** A node, and where it hangs. */
export interface Place {
  readonly node: Node;
  readonly key: string;
  readonly parent?: Place;
}

const isNode = (value: unknown): value is Node => typeof (value as Partial<Node> | null)?.type === 'string';

export function children(node: Node | undefined, key: string): Node[] {
  return [node?.[key]].flat().filter(isNode);
}

export function child(node: Node | undefined, key: string): Node | undefined {
  return children(node, key)[0];
}

/** The name of an identifier, or the text of a string. */
export function nameOf(node: Node | undefined): string | undefined {
  const name = node?.type === 'StringLiteral' ? node.value : node?.name;
  return typeof name === 'string' ? name : undefined;
}

/** The name of a member or property, unless it is computed. */
export function keyOf(node: Node, key: string): string | undefined {
  const property = child(node, key);
  return node.computed && property?.type !== 'StringLiteral' ? undefined : nameOf(property);
}

const TYPES = /^(type(Annotation|Parameters|Arguments)|returnType)$/;

/** Every node of a JavaScript or TypeScript module that is there at run time, parents first. Throws on bad syntax. */
export function placesOf(source: string, file: string): Place[] {
  // Only a diff of files with handlers pays for loading the parser.
  const { parse } = createRequire(__filename)('@babel/parser') as typeof Babel;
  const plugins: Babel.ParserPlugin[] = ['decorators-legacy', 'deprecatedImportAssert'];
  if (/\.[cm]?tsx?$/.test(file)) plugins.push('typescript');
  if (!/\.[cm]?ts$/.test(file)) plugins.push('jsx');
  const { program } = parse(source, {
    sourceType: 'unambiguous',
    allowReturnOutsideFunction: true,
    attachComment: false,
    createImportExpressions: true,
    plugins,
  });
  const places: Place[] = [{ node: program as unknown as Node, key: '' }];
  for (const parent of places)
    for (const key of Object.keys(parent.node).filter((each) => !TYPES.test(each)))
      for (const node of children(parent.node, key))
        if (node.importKind !== 'type' && node.exportKind !== 'type' && node.type !== 'TSInterfaceDeclaration')
          places.push({ node, key, parent });
  return places;
}

/** Whether an identifier stands for a variable, and is not the name of a property or of an import. */
export function isVariable({ key, parent }: Place): boolean {
  if (key === 'property' || key === 'key') return parent?.node.computed === true;
  return !['imported', 'exported', 'label', 'meta'].includes(key);
}

/** Whether an identifier is being declared or assigned. */
export function isTarget({ key, parent }: Place): boolean {
  const type = parent?.node.type ?? '';
  if (key === 'value') return parent?.parent?.node.type === 'ObjectPattern';
  if (key === 'left') return /^(Assignment|ForIn|ForOf)/.test(type);
  if (key === 'local') return type.startsWith('Import');
  return ['id', 'params', 'param', 'parameter'].includes(key) || /^(ArrayPattern|RestElement|Update)/.test(type);
}
