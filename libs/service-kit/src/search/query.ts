import { create } from '@bufbuild/protobuf';
import { InvalidArgumentError, quote, type Search, SearchSchema } from '@ohmline/contracts';
import {
  type Condition,
  type Field,
  parseFilter,
  parseOrder,
  type Scalar,
  type Vocabulary,
} from './filter.js';

const MAX_PAGE = 1000;
const VIEWS = ['', 'active', 'deleted', 'all'];
/** Leaves room in a message of the bus. */
const MAX_PAGE_CHARACTERS = 2 * 2 ** 20;

/** An item's values for a field. It may have several inputs, of which one must match. */
export type ValuesOf<Item> = (item: Item, field: Field) => (Scalar | undefined)[];

export interface Page<Item> {
  items: Item[];
  /** Empty if no item follows the first `count` of these. */
  tokenAfter: (count: number) => string;
}

/** A search, ready to be applied to items that come in their default order. */
export class Query {
  readonly conditions: Condition[];
  readonly orders: (Field & { sign: number })[];
  private readonly offset: number;

  constructor(
    private readonly search: Search = create(SearchSchema),
    vocabulary: Vocabulary,
  ) {
    if (!VIEWS.includes(search.view))
      throw new InvalidArgumentError(`There is no view ${quote(search.view)}. Use active, deleted or all.`);
    if (!/^\d{0,9}$/.test(search.pageToken))
      throw new InvalidArgumentError('The page token is not from this search. Start without one.');
    this.conditions = parseFilter(search.filter, vocabulary);
    this.orders = search.orderBy.map((order) => parseOrder(order, vocabulary));
    this.offset = Number(search.pageToken);
  }

  /** How many matches decide the page, and whether another follows it. */
  get reach(): number {
    return this.offset + this.pageSize + 1;
  }

  private get pageSize(): number {
    return Math.min(this.search.pageSize || MAX_PAGE, MAX_PAGE);
  }

  /** Whichever way a field is ordered, NaN comes after the numbers, and items without it last. */
  select<Item extends object>(items: readonly Item[], valuesOf: ValuesOf<Item>): Page<Item> {
    const { view } = this.search;
    const lateness = (value: Scalar | undefined): number =>
      value === undefined ? 2 : Number(Number.isNaN(value));
    const compare = (a: Item, b: Item): number => {
      for (const order of this.orders) {
        const [first] = valuesOf(a, order);
        const [second] = valuesOf(b, order);
        const difference =
          lateness(first) - lateness(second) ||
          order.sign * (Number((first ?? 0) > (second ?? 0)) - Number((first ?? 0) < (second ?? 0)));
        if (difference) return difference;
      }
      return 0;
    };
    const found = items
      .filter((item) => view === 'all' || ('deleted' in item && item.deleted) === (view === 'deleted'))
      .filter((item) => this.conditions.every((condition) => valuesOf(item, condition).some(condition.holds)))
      .sort(compare);
    return {
      items: found.slice(this.offset, this.offset + this.pageSize),
      tokenAfter: (count) => (this.offset + count < found.length ? String(this.offset + count) : ''),
    };
  }
}

/** As many as fit into a message, and at least one. */
export function fitting<Item>(items: readonly Item[], charactersOf: (item: Item) => number): Item[] {
  let total = 0;
  return items.filter(
    (item, position) => (total += charactersOf(item)) <= MAX_PAGE_CHARACTERS || position === 0,
  );
}

export function valueIn(map: Record<string, string>, key: string): string | undefined {
  return Object.hasOwn(map, key) ? map[key] : undefined;
}
