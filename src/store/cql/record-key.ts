import type { Change } from '../store.js'

export type RecordKey = Omit<Change, 'value'>

export const textOf = ({ table, group, item }: RecordKey): string => `${table} ${group} ${item}`
