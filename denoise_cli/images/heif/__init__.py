"""The container of AVIF and HEIC (ISO/IEC 23008-12)."""
