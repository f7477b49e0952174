"""Problems as workbooks and folders of CSV files."""
